"""One ratio of many terms in few variables, such as a portfolio over scenarios or a plant over hours."""
