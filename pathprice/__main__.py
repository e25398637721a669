from pathprice.cli import main

raise SystemExit(main())
