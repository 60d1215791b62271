"""From one building's points and outline to a closed solid with a regular roof, and the outputs that hold it."""
