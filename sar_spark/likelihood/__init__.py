"""The likelihood of a switched model: filtering, fitting, decoding, forecasting and pooling."""
