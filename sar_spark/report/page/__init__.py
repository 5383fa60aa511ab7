"""The page `report.html`: its template, its style and its SVG."""
