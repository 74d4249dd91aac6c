"""Reading the holdings that funds, custodians and brokers export."""
