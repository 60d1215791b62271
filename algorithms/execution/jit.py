"""How every numba kernel is compiled. Importing this imports numba, so only the `compiled` folders do."""

import numba

# numpy's error model drops the checks for division by zero, which would keep loops from being vectorised.
kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
