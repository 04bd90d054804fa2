"""Each module here holds a Typer named ``commands``, and is found by being here.

They import the rest of ppgmon inside their functions, which keeps ``ppgmon --help`` quick.
"""
