"""Tables of samples in text, as scopes, loggers and spreadsheets export them."""
