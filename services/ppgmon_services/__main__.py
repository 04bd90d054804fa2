from ppgmon_services.cli.main import main

main()
