"""Reading and writing users' tables, and the few public figures that the package embeds."""
