"""One self-contained HTML page about a run or a sweep.

Read in this order:

- reports: `report`, which decides what the page says.
- page: the tables, charts and heat maps that it is made of. page.html is their template.
"""
