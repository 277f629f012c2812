"""One module for each command's report, with a function `page`."""
