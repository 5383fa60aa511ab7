"""The sections of the page. Each module's `blocks` yields what its section shows, if anything."""
