"""Figures, and the page that holds them. Nothing else imports matplotlib or jinja2."""
