"""`python -m stiefeldl` is the `stiefeldl` command."""

from stiefeldl.cli import main

if __name__ == "__main__":
    main()
