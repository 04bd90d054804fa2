"""From a pulse waveform to beats, their quality, and what each pulse shows."""
