"""The functions and results that users call. Each joins the layers below and adds no statistics."""
