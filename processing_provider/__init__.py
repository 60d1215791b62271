"""The Processing provider: each tool reads its parameters, calls one method, and hands QGIS the results."""
