"""What it would cost a site, or a fleet, to import more or less in this period than it means to."""
