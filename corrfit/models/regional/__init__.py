"""What a fit knows region by region: its scatter, its correction, and where its data lie."""
