"""Machine code: SIMD arithmetic, random streams, raw memory, loading and caching."""
