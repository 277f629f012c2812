"""How each kind of result is shown. A view reads only what a result folder holds."""
