"""What a contact-tracing programme is worth."""
