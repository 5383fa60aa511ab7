"""What a model is: its spec, its parameters and its simulator. It knows no data source."""
