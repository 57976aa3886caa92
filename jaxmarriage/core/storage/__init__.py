"""What is kept on disk: saved objects, locked folders and compiled programs."""
