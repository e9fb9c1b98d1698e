"""What comes after sampling."""
