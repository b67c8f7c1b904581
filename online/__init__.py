"""The mathematics: detectors, estimators and alert rules. No socket, file or clock."""
