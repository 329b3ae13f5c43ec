"""The four protocols, and the records that pass between them."""
