"""What the overcomplete learners share: the factorisation, the alternating scheme and starts."""
