"""What every layer uses: errors, types, checks of input, the meter and the compiler."""
