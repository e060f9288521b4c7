"""The rule book: which driver may take which order, and which plans keep their promises.

`rows` turns orders, drivers and stops into records, and `book` holds the rules that read them.
`ways` times the rides that call at places on their way.
"""
