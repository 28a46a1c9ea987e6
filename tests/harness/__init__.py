"""What the API tests are built from."""
