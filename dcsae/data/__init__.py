"""Reading files, checking tables and building design matrices."""
