import sys

from xkrige_command import main

if __name__ == "__main__":
    sys.exit(main())
