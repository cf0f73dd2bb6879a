"""Private: Qt Designer forms and their controllers."""
