import { testCases } from '../support/cases';

testCases('export');
