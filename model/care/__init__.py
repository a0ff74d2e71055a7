"""HIV care: testing, and four ways to give antiretroviral therapy."""
