"""`derscen serve`: a live site behind HTTP."""
