"""What a result leaves on disk: its tables, its figures and the page that holds them."""
