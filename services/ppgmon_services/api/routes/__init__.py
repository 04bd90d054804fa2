"""Each module here holds an APIRouter named ``router``, and is served under /api/v1."""
