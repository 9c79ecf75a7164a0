"""Control of wave energy converters."""
