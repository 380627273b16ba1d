import sys

from torch_skl.cli import main

if __name__ == "__main__":
    sys.exit(main())
