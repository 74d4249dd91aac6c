"""Reading a report in a browser."""


def visit(page, store, address=""):
    page.goto(f"{(store.root / 'report.html').as_uri()}#{address}")


def shown(page):
    return {heading.inner_text() for heading in page.locator("h3:visible").all()}


def cells(page, table):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.split('\\n')[0]))"
    return page.locator(f"{table} tbody tr:visible").evaluate_all(script)
