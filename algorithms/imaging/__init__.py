"""Operations on arrays of pixels that several methods share."""
