"""From a file's bytes to text, documents and cells."""
