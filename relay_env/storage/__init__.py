"""Files: reading them as people save them, writing them whole, and leaving others' alone."""
