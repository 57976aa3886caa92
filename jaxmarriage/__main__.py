"""`python -m jaxmarriage`."""

from jaxmarriage.cli import main

raise SystemExit(main())
