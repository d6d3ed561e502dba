"""What scenarios and traces both rest on: reading users' files, and the names of links."""
