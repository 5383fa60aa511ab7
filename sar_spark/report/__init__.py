"""All that users read of a model: the verdict's sentences, the summary, the page and its charts."""
