"""Files in, histories or matrices out."""
