"""What the library says: notes that code can read, tables that show them, and wording."""
