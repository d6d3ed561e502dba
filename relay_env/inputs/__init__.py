"""What users hand in: their text files, their code, and the names of links."""
