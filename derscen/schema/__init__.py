"""What configs are made of: sections, numbers with units, times, timetables, series and profiles."""
