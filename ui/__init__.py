"""What the desktop shows: the menu, the packages dialog, the sample town and the shadow dock."""
