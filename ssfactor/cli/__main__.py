from ssfactor.cli import main

raise SystemExit(main())
