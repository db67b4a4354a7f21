"""Where the satellites are, and which of them serves a site. Times are seconds since J2000."""
