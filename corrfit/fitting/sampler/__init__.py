"""Drawing from a problem's posterior with nutpie."""
