"""From an AnnData and a caller's arguments to a view, its units, and who is compared. Input is checked here."""
